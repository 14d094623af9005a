"""From typed columns to an encoding, and from that to contexts."""
