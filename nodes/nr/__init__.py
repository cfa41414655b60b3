"""The 5G NR uplink (PUSCH) as an AP and the CPU see it. Each procedure of the standard has one file."""
