"""Each sentence that both the page and a command show is worded here, once."""
