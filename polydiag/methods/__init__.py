"""The design methods: a model or logs in, a diagnoser out."""
