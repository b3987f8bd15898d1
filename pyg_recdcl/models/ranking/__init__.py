"""Stage two: a small ranker, which orders the best items of stage one."""
