$(BUILD)/user/report/page/assets.o: $(wildcard $(addprefix user/report/page/*.,html css js))
