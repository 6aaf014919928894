"""Turning plans into OpenFlow rules, and making the switches hold them."""
