"""Channels in, designs and figures out."""
