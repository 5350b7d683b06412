"""A Bloom filter, in lines of 64 bytes, and buckets for SHA-256 digests. The caller holds both."""

from wrbft.crypto._native import bloom_add, bloom_likely, bucket_add

__all__ = ["bloom_add", "bloom_likely", "bucket_add"]
