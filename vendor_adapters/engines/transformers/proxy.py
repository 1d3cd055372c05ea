"""The public model with which the TTP, and anyone who checks it, weighs a text's tokens."""

from pathlib import Path

from credid.vendor_adapters.engines.transformers.models import load_model
from credid.watermark import Forecaster


def load_proxy(name_or_folder: str, device: str = "auto", dtype: str = "float32") -> Forecaster:
    loaded, folder = load_model(name_or_folder, device, dtype), Path(name_or_folder)
    # Verdicts are public, and an operator's paths are not.
    return Forecaster(
        folder.resolve().name if folder.is_dir() else name_or_folder, loaded.tokenizer, loaded, loaded.lead_in
    )
