"""Uploads, prepared inputs and checkpoints, stored by checksum."""
