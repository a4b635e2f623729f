"""What passes between the floors."""
