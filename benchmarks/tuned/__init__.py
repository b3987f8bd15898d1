"""The tuned RecDCL beside what a PyG user would take instead."""
