"""The public functions: each joins the files, a job and its report."""
