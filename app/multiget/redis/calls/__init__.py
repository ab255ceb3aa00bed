"""What Redis's replies mean for a call. `multiget.reading` decides when to ask whom."""
