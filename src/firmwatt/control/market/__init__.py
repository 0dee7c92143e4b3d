"""A plant that bids in a day-ahead auction and pays for its deviations (docs/bid.md), for `bid` and `invest`."""
