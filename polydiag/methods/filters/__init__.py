"""Banks of linear filters: minimal basis, observer and Chow-Willsky designs. Private."""
