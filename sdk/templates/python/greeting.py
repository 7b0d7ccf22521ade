"""What needs no gateway lives apart from app.py, so that plain Python can test it."""


def greet(name: str) -> dict[str, str]:
    return {"message": f"Hello, {name}!"}
