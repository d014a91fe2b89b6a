"""Pages and charts. Not named `report`, which would hide the public function of that name."""
