import unittest

from greeting import greet


class GreetingTest(unittest.TestCase):
    def test_greets_by_name(self):
        assert greet("World") == {"message": "Hello, World!"}
