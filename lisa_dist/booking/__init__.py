"""Open orders: how much is usually booked ahead, and the forecast given what is booked now."""
