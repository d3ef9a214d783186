"""The public calls: each checks its arguments, joins the stages and labels the result."""
