"""The methods of Singh and Knueven (2021), for those who study them. `fast` uses none of this."""
