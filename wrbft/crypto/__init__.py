"""BLS12-381 signatures, certificates, the VRF, and hashing in bulk.

Every object here may be shared between threads, and the arithmetic runs without the GIL.

It imports nothing else of wrbft, and nothing else imports its extension.
"""

from wrbft.crypto._native import merkle_root, sha256_each
from wrbft.crypto.certificate import Certificate
from wrbft.crypto.keys import PublicKey, SecretKey, hash_to_g1
from wrbft.crypto.merkle import merkle_proof, merkle_verify
from wrbft.crypto.roster import Roster, Signer, vrf_output

__all__ = [
    "Certificate",
    "PublicKey",
    "Roster",
    "SecretKey",
    "Signer",
    "hash_to_g1",
    "merkle_proof",
    "merkle_root",
    "merkle_verify",
    "sha256_each",
    "vrf_output",
]
