//! Railway networks: their description, their controller, and their physical model.
