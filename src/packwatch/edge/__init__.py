"""The service on a gateway: reads the BMS, protects, predicts, stores and reports."""
