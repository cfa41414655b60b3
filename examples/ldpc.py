"""Send 5G LDPC codewords through the stripe, and decode the CPU's soft bits. This needs Sionna.

python examples/ldpc.py
"""

import asyncio

import torch
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

from emulator import Settings, Stripe

BLOCKS, UES, SYMBOLS = 20, 10, 250
encoder = LDPC5GEncoder(k=2 * SYMBOLS, n=4 * SYMBOLS)  # rate 1/2: one codeword in a block of 16-QAM
decoder = LDPC5GDecoder(encoder)


async def block_error_rate(power_mw, wire):
    messages = torch.randint(2, (BLOCKS, UES, encoder.k), generator=torch.Generator().manual_seed(0)).float()
    settings = Settings(
        ues=UES,
        tau_c=UES + SYMBOLS,
        power_mw=power_mw,
        modulation="16qam",
        wire=wire,
        payload=encoder(messages).numpy(),
        probe=False,
    )
    async with Stripe(settings) as stripe:
        blocks = [await stripe.block() for _ in range(BLOCKS)]
    llr = torch.stack([torch.tensor(block.llr).reshape(UES, -1) for block in blocks])
    return float((decoder(llr) != messages).any(dim=-1).float().mean()), stripe.report.overall.ber


if __name__ == "__main__":
    print("mW    wire  uncoded BER  BLER")
    for power_mw, wire in ((0.05, "f64"), (0.2, "f64"), (1, "f64"), (1, "bfp6")):
        bler, ber = asyncio.run(block_error_rate(power_mw, wire))
        print(f"{power_mw:<5} {wire:<5} {ber:<12.1e} {bler:.3f}")
