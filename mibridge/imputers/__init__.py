"""The imputers, behind one protocol, and the completed data sets that they make."""
