"""A small intranet. No view checks who is calling: the rules do, and the menu asks them."""

from pathlib import Path

from flask import Flask, render_template

from wsgisec.frameworks.flask import Wsgisec, rule

REPORTS = [
    {"title": "Sales by region", "period": "Third quarter", "owner": "Sales"},
    {"title": "Headcount", "period": "September", "owner": "Personnel"},
    {"title": "Travel costs", "period": "Year to date", "owner": "Finance"},
]

app = Flask(__name__)
Wsgisec(app, Path(__file__).with_name("wsgisec.toml"))


@app.get("/")
def home():
    return render_template("home.html")


@app.get("/reports")
@rule(require="role:Manager")
def reports():
    return render_template("reports.html", reports=REPORTS)


@app.get("/api/reports")
@rule(require="role:Manager")
def reports_as_json():
    return {"reports": REPORTS}


@app.get("/admin")
def admin():
    return render_template("admin.html")
