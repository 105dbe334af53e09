"""The layers and networks of `nn` that `rg.models` offers, or that the catalogue names."""

from typing import Any

from ..catalogue import MODELS
from ..features.pooling import pool as pool
from ..nn.backbone import FCN as FCN
from ..nn.band_weights import BandWeights as BandWeights
from ..nn.contraction_pooling import ContractionPooling as ContractionPooling
from ..nn.edge_scorer import EdgeScorer as EdgeScorer
from ..nn.graph_scorer import GraphScorer as GraphScorer
from ..nn.mdednet import MDEDNet as MDEDNet
from ..nn.node_classifier import NodeClassifier as NodeClassifier
from ..nn.s2former import S2Former as S2Former
from ..nn.sanet import SaNet as SaNet
from ..nn.segat import SEGAT as SEGAT
from ..nn.superpixel_pooling import SuperpixelPooling as SuperpixelPooling
from ..nn.superpixel_pooling import SuperpixelUnpooling as SuperpixelUnpooling
from ..nn.unet import UNet as UNet


def network_of(model: str) -> type[Any]:
    """The class of the network of a model in the catalogue."""
    return globals()[MODELS[model].network]
