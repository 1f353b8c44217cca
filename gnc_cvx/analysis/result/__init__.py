"""What a fit returns, with its display and its saved form."""
