"""Tiny random models of the classes of SAM 2 and DINOv2, in folders as the hub has them."""

import torch

from regiongraph.nn import encoder_files

FROM_HUB = encoder_files.from_hub  # the real one, which conftest.py replaces


def write_tiny(kind, folder, seed=0):
    """`kind` is sam2, dinov2 or registers. A window of the last two spans 64 pixels."""
    import transformers

    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        network = _sam2(transformers) if kind == "sam2" else _dinov2(transformers, kind)
    bars = transformers.utils.logging.is_progress_bar_enabled()
    transformers.utils.logging.disable_progress_bar()
    network.save_pretrained(folder)
    if bars:
        transformers.utils.logging.enable_progress_bar()
    return network.eval()


def _dinov2(transformers, kind):
    sizes = dict(hidden_size=16, num_hidden_layers=1, num_attention_heads=1, image_size=112)
    if kind == "dinov2":
        return transformers.Dinov2Model(transformers.Dinov2Config(patch_size=14, **sizes))
    config = transformers.Dinov2WithRegistersConfig(patch_size=14, **sizes)
    return transformers.Dinov2WithRegistersModel(config)


def _sam2(transformers):
    """With its decoder, as in the published files."""
    trunk = transformers.Sam2HieraDetConfig(
        hidden_size=4,
        embed_dim_per_stage=[4, 8, 16, 32],
        blocks_per_stage=[1, 1, 1, 1],
        num_attention_heads_per_stage=[1, 1, 1, 1],
        global_attention_blocks=[],
    )
    vision = transformers.Sam2VisionConfig(
        backbone_config=trunk, backbone_channel_list=[32, 16, 8, 4], fpn_hidden_size=16
    )
    decoder = dict(hidden_size=16, mlp_dim=8, num_attention_heads=1, iou_head_hidden_dim=8)
    config = transformers.Sam2Config(
        vision_config=vision.to_dict(),
        prompt_encoder_config=dict(hidden_size=16),
        mask_decoder_config=decoder,
    )
    return transformers.Sam2Model(config)
