"""The one monitor that training, evaluation and assessment all run."""
