"""Tables, figures and pages. They read results, and no work imports them."""
