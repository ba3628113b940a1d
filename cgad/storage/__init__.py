"""What cgad keeps on disk: JSON and safetensors, never a pickle."""

from cgad.storage.model_folder import check_free, fingerprint, has_model, load_model, save_model
from cgad.storage.state_dicts import load_state_dict, save_state_dict

__all__ = [
    "check_free",
    "fingerprint",
    "has_model",
    "load_model",
    "load_state_dict",
    "save_model",
    "save_state_dict",
]
