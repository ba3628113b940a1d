"""What a monitor keeps on the disk."""
