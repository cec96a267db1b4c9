"""Balance criteria: each turns the candidates of a stratified draw into accepted ones."""
