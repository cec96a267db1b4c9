"""The code of the example studies. Each file uses only what `import simstudy` offers, so it can be copied."""
