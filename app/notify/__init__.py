"""Deliver alarms from the alarm log to webhooks, Slack and Alertmanager."""
