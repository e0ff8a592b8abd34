"""The case studies of Qin et al., repeated from real runs."""
