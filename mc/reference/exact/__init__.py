"""The exact price of a call or put that is watched at publications or dates, by quadrature."""
