"""Measurements against peers (`make bench`) and the reproduction of the paper (`make paper`)."""
