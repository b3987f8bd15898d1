"""Tables in SQL databases. SQLAlchemy is imported only when one is opened."""
