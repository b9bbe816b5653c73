"""`make paper`: the results of Gkekas et al., drawn again from this code."""
