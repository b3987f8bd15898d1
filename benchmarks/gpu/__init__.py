"""Checks and measures the package on a GPU: python -m benchmarks.gpu --help"""
