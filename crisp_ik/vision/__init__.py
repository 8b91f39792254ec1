"""Printed boards, and pictures of them. The only code that uses OpenCV."""
