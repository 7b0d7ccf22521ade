"""Measures the gateway over S3, alone and beside other servers."""
