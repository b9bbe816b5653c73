"""`make check-release`: whatever a released commit did right, the checkout still does."""
