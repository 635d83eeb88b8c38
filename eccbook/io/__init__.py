"""Files in and out: tables, velocities, other codes' samples, and our stored results."""
