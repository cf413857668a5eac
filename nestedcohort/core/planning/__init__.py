"""The precision that a study will have, before its marker is measured."""
