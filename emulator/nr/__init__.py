"""The world round a 5G NR uplink: the UEs' transmitter, the channel, and recordings."""
