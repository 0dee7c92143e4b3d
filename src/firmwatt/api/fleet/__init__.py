"""Many runs of one job: a sweep over a setting, or a batch of sites."""
