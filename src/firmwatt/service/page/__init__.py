"""The web page: rendered on the server, from the jobs' declarations and the site file's schema."""
