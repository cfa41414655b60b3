"""The entry points of the public interface."""
