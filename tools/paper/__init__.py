"""The numerical tests of Wang and Swendsen's paper, repeated through the public interface."""
