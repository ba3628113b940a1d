"""The DataModule, the LightningModule and their callbacks."""
