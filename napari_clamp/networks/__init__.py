"""The U-Net, its precision and its weights."""
