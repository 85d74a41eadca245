"""What is compared: the pixels that count, their features and their pyramids."""
