"""What the stages of one setting group may do under an injection, from their equations. No relay is run."""
